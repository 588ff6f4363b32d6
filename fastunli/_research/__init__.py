"""Value research from draws: the EVPPI of parameters, the EVSI of a study, and its best size."""
