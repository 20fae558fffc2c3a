from bifijax import cases
from bifijax.sampling.sweep import sweep
from bifijax.surrogate.selection import select
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.fluid import Euler,NavierStokes
from bifijax.solvers.reconstruction import WENO,Unlimited,Minmod
from bifijax.solvers.model import Model
from bifijax.surrogate.fitting import fit
from bifijax.surrogate.surrogate import Surrogate
from bifijax.surrogate.validation import validate, hampton_estimate
