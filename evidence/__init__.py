from evidence.integration.integral import Integral, integrate
