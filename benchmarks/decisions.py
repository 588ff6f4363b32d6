"""The decision layer."""

import numpy as np

import fastunli as fu

from . import baselines, four, peer, strategies, workloads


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
    params = [2, 3, 4, 5, 8, 12]
    param_names = ["strategies"]

    def setup(self, size: int) -> None:
        fu.set_num_threads(1)
        self.moments = workloads.stack(size, 20_000 >> max(size - 4, 0))
        self.time_evpi(size)

    def time_evpi(self, size: int) -> None:
        fu.evpi(*self.moments)


class FourStrategies:
    """20,000 typical problems, beside the textbook formula in SciPy and under JAX."""

    params = ["fastunli", "SciPy", *["JAX"] * peer.INSTALLED]
    param_names = ["method"]

    def setup(self, method: str) -> None:
        fu.set_num_threads(1)
        moments = four.problems("typical", 20_000)
        self.solve, self.given = fu.evpi, moments
        if method == "SciPy":
            self.solve, self.given = baselines.scipy_evpi_of_four, four.columns(*moments)
        if method == "JAX":
            self.solve, self.given = peer.evpi_of_four(), peer.held(*four.columns(*moments))
        self.time_evpi(method)

    def time_evpi(self, method: str) -> None:
        self.solve(*self.given)


class KnowledgeGradient:
    """A trial of each of 200 arms, beside a sort and a scan in numba."""

    params = ["fastunli", "numba"]
    param_names = ["method"]

    def setup(self, method: str) -> None:
        fu.set_num_threads(1)
        self.mean, self.slopes = strategies.knowledge_gradient(200)
        self.time_evpi(method)

    def time_evpi(self, method: str) -> None:
        if method == "numba":
            strategies.numba_envelope(self.mean, self.slopes)
        else:
            fu.evpi(self.mean, slopes=self.slopes)


class Arms:
    """The shares of independent arms, beside a quadrature in NumPy."""

    params = ([12, 500], ["fastunli", "NumPy"])
    param_names = ["arms", "method"]

    def setup(self, size: int, method: str) -> None:
        self.mean, self.sd = strategies.arms(size, 0)
        self.time_shares(size, method)

    def time_shares(self, size: int, method: str) -> None:
        if method == "NumPy":
            strategies.numpy_quadrature(self.mean, self.sd)
        else:
            fu.prob_best(self.mean, sd=self.sd)


class SixStrategies:
    """One problem, by each method."""

    params = list(strategies.METHODS)
    param_names = ["method"]

    def setup(self, method: str) -> None:
        *self.moments, truth, _ = strategies.problem(6, 0)
        self.error = abs(strategies.METHODS[method](*self.moments) - truth)

    def time_evpi(self, method: str) -> None:
        strategies.METHODS[method](*self.moments)

    def track_error(self, method: str) -> float:
        return float(self.error)

    track_error.unit = "error"


class TenMillionDraws:
    def setup(self) -> None:
        fu.example_psa(100).summary(workloads.WTP)
        self.draws = workloads.draws(10_000_000)

    def time_summary(self) -> None:
        fu.PSA(*self.draws).summary(workloads.WTP)

    def track_extra_memory_over_input(self) -> float:
        return workloads.allocated(self.time_summary) / sum(x.nbytes for x in self.draws)

    track_extra_memory_over_input.unit = "ratio"


class StandardErrors:
    """An EVSI grid of 101 WTP values by 20 sizes, with and without them."""

    params = (["design", "n0"], [False, True])
    param_names = ["study", "return_se"]

    def setup(self, study: str, return_se: bool) -> None:
        self.psa = workloads.two_arm_psa()
        design = fu.designs.binary("p_control", "p_treated")
        self.study = {"design": design} if study == "design" else {"n0": 50}
        self.time_evsi(study, return_se)

    def time_evsi(self, study: str, return_se: bool) -> None:
        sizes = np.arange(50, 1001, 50)
        self.psa.evsi(workloads.WTP[::5], sizes, return_se=return_se, **self.study)


class Research:
    def setup(self) -> None:
        self.psa, self.trial = fu.example_psa(10_000), workloads.two_arm_psa()
        self.time_evppi_of_a_pair()

    def time_evppi_of_a_pair(self) -> None:
        self.psa.evppi(["rr_drug", "rr_surgery"], workloads.WTP)

    def time_evsi_of_a_two_arm_trial(self) -> None:
        design = fu.designs.binary("p_control", "p_treated")
        self.trial.evsi(workloads.WTP[::5], np.arange(50, 1001, 50), design=design)

    def time_ranking(self) -> None:
        self.psa.rank_parameters(20_000)


class BestSize:
    """The search for a study's best size, beside the valuing of 40 given sizes."""

    params = ["searched", "given"]
    param_names = ["sizes"]

    def setup(self, sizes: str) -> None:
        self.psa = fu.example_psa()
        self.time_study_size(sizes)

    def time_study_size(self, sizes: str) -> None:
        self.psa.study_size(
            20_000,
            range(25, 1001, 25) if sizes == "given" else None,
            design=fu.designs.normal("rr_surgery", sd=3, log=True),
            population=17_000,
            cost_per_observation=4000,
        )
