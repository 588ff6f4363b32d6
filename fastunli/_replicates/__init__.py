"""Handle several runs of each draw of a patient-level model, and their noise."""
