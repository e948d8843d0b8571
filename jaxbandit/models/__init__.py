"""What a rule learns from its rewards. A model gives each arm a mean and a width."""

from jaxbandit.models.kernel import Kernel
from jaxbandit.models.lasso import Lasso
from jaxbandit.models.logistic import Logistic
from jaxbandit.models.mixture import Mixture
from jaxbandit.models.ridge import Ridge

__all__ = ["Kernel", "Lasso", "Logistic", "Mixture", "Ridge"]
