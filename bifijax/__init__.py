from bifijax import cases
from bifijax.sampling.sweep import sweep
from bifijax.surrogate.selection import select
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.fluid import Euler,NavierStokes
from bifijax.solvers.reconstruction import WENO,Unlimited,Minmod
from bifijax.solvers.model import Model
