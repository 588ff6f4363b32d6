"""The decision layer."""

import fastunli as fu

from . import workloads


class Curve:
    """10,000 draws, 3 strategies and 501 WTP values, from arrays to the EVPI curve."""

    params = list(workloads.CURVES)
    param_names = ["method"]

    def setup(self, method: str) -> None:
        self.draws = workloads.draws(10_000)
        self.time_curve(method)

    def time_curve(self, method: str) -> None:
        workloads.CURVES[method](*self.draws)


class Stacks:
    params = [2, 3, 4]
    param_names = ["strategies"]

    def setup(self, strategies: int) -> None:
        fu.set_num_threads(1)
        self.moments = workloads.stack(strategies, 20_000)
        self.time_evpi(strategies)

    def time_evpi(self, strategies: int) -> None:
        fu.evpi(*self.moments)


class TenMillionDraws:
    def setup(self) -> None:
        fu.example_psa(100).summary(workloads.WTP)
        self.draws = workloads.draws(10_000_000)

    def time_summary(self) -> None:
        fu.PSA(*self.draws).summary(workloads.WTP)

    def track_extra_memory_over_input(self) -> float:
        return workloads.allocated(self.time_summary) / sum(x.nbytes for x in self.draws)

    track_extra_memory_over_input.unit = "ratio"


class Research:
    def setup(self) -> None:
        self.psa = fu.example_psa(10_000)
        self.time_evppi_of_a_pair()

    def time_evppi_of_a_pair(self) -> None:
        self.psa.evppi(["rr_drug", "rr_surgery"], workloads.WTP)

    def time_ranking(self) -> None:
        self.psa.rank_parameters(20_000)
