"""The paper's radii and regret bounds, and the properties of a problem that they depend on."""

from jaxbandit.policies.radii import eta, eta_prime, rho, rho_double_prime, rho_prime
from jaxbandit.theory.bayesian import bayesian_sieved_bound
from jaxbandit.theory.bounds import Bound, general_bound, roful_bound
from jaxbandit.theory.complexity import (
    finite_complexity,
    normal_complexity,
    optimal_arm,
    unstructured_complexity,
)
from jaxbandit.theory.instances import (
    bayesian_ts_bound,
    finite_ts_bound,
    inflated_ts_bound,
    oful_bound,
    sieved_bound,
)
from jaxbandit.theory.polylog import expansion_constants, margin_rate, polylog_bound
from jaxbandit.theory.surveys import Survey, survey

__all__ = [
    "Bound",
    "Survey",
    "bayesian_sieved_bound",
    "bayesian_ts_bound",
    "eta",
    "eta_prime",
    "expansion_constants",
    "finite_complexity",
    "finite_ts_bound",
    "general_bound",
    "inflated_ts_bound",
    "margin_rate",
    "normal_complexity",
    "oful_bound",
    "optimal_arm",
    "polylog_bound",
    "rho",
    "rho_double_prime",
    "rho_prime",
    "roful_bound",
    "sieved_bound",
    "survey",
    "unstructured_complexity",
]
