"""Families of models from the textbooks, each with closed forms that were derived by hand.

The ranges are illustrative. `test_closed_forms.py` holds each closed form to its equations.
"""

# ruff: noqa: RUF012

from math import exp, expm1, pi, sqrt

from scipy.special import i0

from .family import Family, above, require, root

TINY = 1e-30  # The lower end of a root's bracket, where 0 itself would be divided by.
LIFE = (3e-5, 1e-4)  # The death rate of people, per day.


def larger_eigenvalue(a, b, c, d):
    """Of the matrix with the rows (a, b) and (c, d), none of whose entries is negative."""
    return (a + d + sqrt((a - d) ** 2 + 4 * b * c)) / 2


def crossing(most_x, half_y, most_y, half_x):
    """The positive solution of x = most_x y/(y + half_y) and y = most_y x/(x + half_x)."""
    x = (most_x * most_y - half_x * half_y) / (most_y + half_y)
    return x, most_y * x / (x + half_x)


# One population


class ClosedSir(Family):
    compartments = {"S": "N - 5", "I": 5, "R": 0}
    equations = {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"}
    infected = ("I",)
    ranges = {"N": (500, 1e7), "beta": (0.05, 2), "gamma": (0.05, 0.5)}
    scenarios = ({"gamma": 0.25},)

    def r0(self, p):
        return p.beta / p.gamma

    def disease_free(self, p):
        return {"S": p.N}


class SirsInPeriods(Family):
    compartments = {"s": 0.99, "i": 0.01, "r": 0}
    equations = {"s": "r/L - c*q*s*i", "i": "c*q*s*i - i/D", "r": "i/D - r/L"}
    infected = ("i",)
    ranges = {"c": (2, 20), "q": (0.01, 0.2), "D": (2, 14), "L": (60, 2000)}
    shares = ("q",)
    conserved = 1

    def r0(self, p):
        return p.c * p.q * p.D

    def disease_free(self, p):
        return {"s": 1}

    def endemic(self, p):
        s = 1 / self.r0(p)
        return {"s": s, "i": (1 - s) * p.D / (p.D + p.L), "r": (1 - s) * p.L / (p.D + p.L)}


class SeirWithDeaths(Family):
    compartments = {"S": 99990, "E": 0, "I": 10, "R": 0}
    definitions = {"N": "S + E + I + R"}
    equations = {
        "S": "Lambda - beta*S*I/N - mu*S",
        "E": "beta*S*I/N - (sigma + mu)*E",
        "I": "sigma*E - (gamma + alpha + mu)*I",
        "R": "gamma*I - mu*R",
    }
    infected = ("E", "I")
    ranges = {
        "Lambda": (1, 500),
        "beta": (0.05, 2),
        "sigma": (0.05, 0.5),
        "gamma": (0.05, 0.5),
        "alpha": (0.001, 0.2),
        "mu": LIFE,
    }

    def r0(self, p):
        return p.beta * p.sigma / ((p.sigma + p.mu) * (p.gamma + p.alpha + p.mu))

    def disease_free(self, p):
        return {"S": p.Lambda / p.mu}

    def endemic(self, p):
        e, r = (p.gamma + p.alpha + p.mu) / p.sigma, p.gamma / p.mu  # for each case
        s = (e + 1 + r) / (self.r0(p) - 1)
        I = p.Lambda / (p.mu * (s + e + 1 + r) + p.alpha)
        return {"S": s * I, "E": e * I, "I": I, "R": r * I}


class SaturatingContacts(Family):
    """The equations are not rational, so the equilibria have to be searched for."""

    compartments = {"S": "N - 1", "I": 1, "R": 0}
    equations = {
        "S": "mu*N - a*(1 - exp(-I/K))*S - mu*S + w*R",
        "I": "a*(1 - exp(-I/K))*S - (g + mu)*I",
        "R": "g*I - (w + mu)*R",
    }
    infected = ("I",)
    ranges = {
        "N": (1000, 1e5),
        "K": (100, 1e4),
        "a": (0.005, 0.5),
        "g": (0.05, 0.5),
        "w": (0.001, 0.05),
        "mu": LIFE,
    }

    def r0(self, p):
        return p.a * p.N / (p.K * (p.g + p.mu))

    def disease_free(self, p):
        return {"S": p.N}

    def endemic(self, p):
        r = p.g / (p.w + p.mu)
        I = root(lambda I: -p.a * expm1(-I / p.K) / I * (p.N - I - r * I) - p.g - p.mu, TINY, p.N)
        return {"S": p.N - I - r * I, "I": I, "R": r * I}


class VerticalTransmission(Family):
    compartments = {"S": 9900, "I": 100, "R": 0}
    definitions = {"N": "S + I + R"}
    equations = {
        "S": "mu*(S + R) + (1 - q)*mu*I - beta*S*I/N - mu*S",
        "I": "q*mu*I + beta*S*I/N - gamma*I - mu*I",
        "R": "gamma*I - mu*R",
    }
    infected = ("I",)
    ranges = {"beta": (0.05, 3), "gamma": (0.02, 1), "mu": (0.02, 0.5), "q": (0.05, 0.9)}
    shares = ("q",)
    conserved = 1

    def r0(self, p):
        return (p.beta + p.q * p.mu) / (p.gamma + p.mu)

    def disease_free(self, p):
        return {"S": 10000}

    def endemic(self, p):
        S = 10000 * (p.gamma + (1 - p.q) * p.mu) / p.beta
        I = (10000 - S) * p.mu / (p.gamma + p.mu)
        return {"S": S, "I": I, "R": p.gamma * I / p.mu}


# The course of an infection, and its control


class WaningVaccine(Family):
    compartments = {"S": "N - 10", "V": 0, "I": 10, "R": 0}
    definitions = {"force": "beta*I/N"}
    equations = {
        "S": "(1 - q)*mu*N - force*S - (phi + mu)*S + omega*V",
        "V": "q*mu*N + phi*S - (1 - e)*force*V - (omega + mu)*V",
        "I": "force*(S + (1 - e)*V) - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
    }
    infected = ("I",)
    ranges = {
        "N": (1e4, 1e7),
        "beta": (0.1, 3),
        "gamma": (0.05, 0.3),
        "q": (0.2, 0.9),
        "e": (0.5, 0.94),
        "phi": (1e-4, 0.01),
        "omega": (1e-4, 0.01),
        "mu": LIFE,
    }
    shares = ("q", "e")

    def uninfected(self, p, force):
        """S and V at rest under a constant force of infection, by Cramer's rule."""
        out_s, out_v = force + p.phi + p.mu, (1 - p.e) * force + p.omega + p.mu
        scale = p.mu * p.N / (out_s * out_v - p.phi * p.omega)
        S = scale * ((1 - p.q) * out_v + p.q * p.omega)
        return {"S": S, "V": scale * (p.q * out_s + (1 - p.q) * p.phi)}

    def reproduction(self, p, force):
        S, V = self.uninfected(p, force).values()
        return p.beta * (S + (1 - p.e) * V) / (p.N * (p.gamma + p.mu))

    def r0(self, p):
        return self.reproduction(p, 0)

    def disease_free(self, p):
        return self.uninfected(p, 0)

    def endemic(self, p):
        force = root(lambda x: self.reproduction(p, x) - 1, 0, p.beta)
        I = force * p.N / p.beta
        return self.uninfected(p, force) | {"I": I, "R": p.gamma * I / p.mu}


class Treatment(Family):
    """In fractions and years, without an equation for the recovered."""

    compartments = {"s": 0.999, "i": 0.001, "u": 0}
    equations = {
        "s": "1/L - beta*s*(i + delta*u) - s/L",
        "i": "beta*s*(i + delta*u) - (tau + gamma + 1/L)*i",
        "u": "tau*i - (eta + 1/L)*u",
    }
    infected = ("i", "u")
    ranges = {
        "beta": (2, 100),
        "delta": (0.05, 0.8),
        "tau": (0.5, 20),
        "gamma": (0.5, 20),
        "eta": (2, 50),
        "L": (40, 80),
    }
    shares = ("delta",)

    def r0(self, p):
        return p.beta * (1 + p.delta * p.tau / (p.eta + 1 / p.L)) / (p.tau + p.gamma + 1 / p.L)

    def disease_free(self, p):
        return {"s": 1}

    def endemic(self, p):
        s = 1 / self.r0(p)
        i = (1 - s) / (1 + p.L * (p.tau + p.gamma))
        return {"s": s, "i": i, "u": p.tau * i / (p.eta + 1 / p.L)}


class StagedProgression(Family):
    """Three infectious stages, and a last one that takes no part in contacts."""

    compartments = {"S": 10000, "I1": 10, "I2": 0, "I3": 0, "A": 0}
    definitions = {"lambda_": "(b1*I1 + b2*I2 + b3*I3)/(S + I1 + I2 + I3)"}
    equations = {
        "S": "Pi - lambda_*S - mu*S",
        "I1": "lambda_*S - (k1 + mu)*I1",
        "I2": "k1*I1 - (k2 + mu)*I2",
        "I3": "k2*I2 - (k3 + mu)*I3",
        "A": "k3*I3 - (d + mu)*A",
    }
    infected = ("I1", "I2", "I3", "A")
    ranges = {
        "Pi": (100, 1e4),
        "b1": (0.3, 5),
        "b2": (0.01, 0.3),
        "b3": (0.05, 1),
        "k1": (2, 8),
        "k2": (0.08, 0.3),
        "k3": (0.3, 2),
        "d": (0.3, 2),
        "mu": (0.015, 0.05),
    }

    def times(self, p):
        """The mean time that a new case will spend in each stage."""
        first = 1 / (p.k1 + p.mu)
        second = first * p.k1 / (p.k2 + p.mu)
        return first, second, second * p.k2 / (p.k3 + p.mu)

    def r0(self, p):
        return sum(b * x for b, x in zip((p.b1, p.b2, p.b3), self.times(p), strict=True))

    def disease_free(self, p):
        return {"S": p.Pi / p.mu}

    def endemic(self, p):
        s = sum(self.times(p)) / (self.r0(p) - 1)
        cases = p.Pi / (1 + p.mu * s)
        I1, I2, I3 = (cases * x for x in self.times(p))
        return {"S": cases * s, "I1": I1, "I2": I2, "I3": I3, "A": p.k3 * I3 / (p.d + p.mu)}


class Relapse(Family):
    """Tuberculosis with fast and slow progression, where the cured may relapse."""

    compartments = {"S": "Lambda/mu", "L": 0, "I": 1, "R": 0}
    equations = {
        "S": "Lambda - beta*S*I - mu*S",
        "L": "(1 - f)*beta*S*I - (k + mu)*L",
        "I": "f*beta*S*I + k*L + rho*R - (c + d + mu)*I",
        "R": "c*I - (rho + mu)*R",
    }
    infected = ("L", "I", "R")
    ranges = {
        "Lambda": (500, 5000),
        "beta": (1e-5, 3e-4),
        "f": (0.03, 0.3),
        "k": (0.001, 0.02),
        "rho": (0.002, 0.05),
        "c": (0.05, 2),
        "d": (0.05, 0.4),
        "mu": (0.012, 0.04),
    }
    shares = ("f",)

    def time_infectious(self, p):
        reached = p.f + (1 - p.f) * p.k / (p.k + p.mu)
        return reached / (p.d + p.mu + p.c * p.mu / (p.rho + p.mu))

    def r0(self, p):
        return p.beta * p.Lambda / p.mu * self.time_infectious(p)

    def disease_free(self, p):
        return {"S": p.Lambda / p.mu}

    def endemic(self, p):
        S = 1 / (p.beta * self.time_infectious(p))
        cases = p.Lambda - p.mu * S
        I = cases * self.time_infectious(p)
        return {
            "S": S,
            "L": (1 - p.f) * cases / (p.k + p.mu),
            "I": I,
            "R": p.c * I / (p.rho + p.mu),
        }


class Carriers(Family):
    compartments = {"S": 0.9, "I": 0.01, "C": 0.04, "R": 0.05}
    equations = {
        "S": "mu - (beta*I + epsilon*beta*C)*S - mu*S",
        "I": "(beta*I + epsilon*beta*C)*S - gamma*I - mu*I",
        "C": "q*gamma*I - Gamma*C - mu*C",
        "R": "(1 - q)*gamma*I + Gamma*C - mu*R",
    }
    infected = ("I", "C")
    ranges = {
        "beta": (0.002, 0.2),
        "epsilon": (0.02, 0.5),
        "gamma": (0.01, 0.1),
        "q": (0.02, 0.5),
        "Gamma": (1e-4, 0.005),
        "mu": LIFE,
    }
    shares = ("epsilon", "q")

    def r0(self, p):
        return p.beta / (p.gamma + p.mu) * (1 + p.epsilon * p.q * p.gamma / (p.Gamma + p.mu))

    def disease_free(self, p):
        return {"S": 1}

    def endemic(self, p):
        S = 1 / self.r0(p)
        I = p.mu * (1 - S) / (p.gamma + p.mu)
        C = p.q * p.gamma * I / (p.Gamma + p.mu)
        return {"S": S, "I": I, "C": C, "R": ((1 - p.q) * p.gamma * I + p.Gamma * C) / p.mu}


class Quarantine(Family):
    """Those in quarantine meet nobody, which can make the endemic state unstable."""

    compartments = {"S": 49000, "I": 1000, "Q": 0, "R": 0}
    equations = {
        "S": "A - beta*S*I/(S + I + R) - d*S",
        "I": "beta*S*I/(S + I + R) - (gamma + delta + d)*I",
        "Q": "delta*I - (epsilon + d)*Q",
        "R": "gamma*I + epsilon*Q - d*R",
    }
    infected = ("I", "Q")
    ranges = {
        "A": (1, 100),
        "beta": (0.2, 5),
        "gamma": (0.02, 0.3),
        "delta": (0.05, 1),
        "epsilon": (0.02, 0.2),
        "d": (3e-5, 1e-3),
    }

    def r0(self, p):
        return p.beta / (p.gamma + p.delta + p.d)

    def disease_free(self, p):
        return {"S": p.A / p.d}

    def endemic(self, p):
        q = p.delta / (p.epsilon + p.d)  # for each case
        r = (p.gamma + p.epsilon * q) / p.d
        s = (1 + r) / (self.r0(p) - 1)
        I = p.A / p.d / (s + 1 + q + r)
        return {"S": s * I, "I": I, "Q": q * I, "R": r * I}


# Hosts with dynamics of their own


class LogisticBirths(Family):
    """Only the healthy breed, and the population settles below K."""

    compartments = {"S": 200, "I": 5}
    equations = {"S": "a*S*(1 - (S + I)/K) - m*S - beta*S*I", "I": "beta*S*I - (m + alpha)*I"}
    infected = ("I",)
    ranges = {
        "a": (0.2, 3),
        "K": (100, 1e4),
        "m": (0.05, 0.5),
        "beta": (1e-4, 0.02),
        "alpha": (0.05, 2),
    }

    def r0(self, p):
        return p.beta * self.disease_free(p)["S"] / (p.m + p.alpha)

    def disease_free(self, p):
        require(above(p.a, p.m))
        return {"S": p.K * (1 - p.m / p.a)}

    def endemic(self, p):
        S = (p.m + p.alpha) / p.beta
        return {"S": S, "I": (p.a * (1 - S / p.K) - p.m) / (p.beta + p.a / p.K)}


class FoxRabies(Family):
    """Crowding raises the death rate. In a rich habitat the endemic state gives way to cycles."""

    compartments = {"X": 1, "H": 0, "Y": 0.01}
    definitions = {"N": "X + H + Y"}
    equations = {
        "X": "r*X*(1 - N/K) - beta*X*Y",
        "H": "beta*X*Y - (sigma + b + r*N/K)*H",
        "Y": "sigma*H - (alpha + b + r*N/K)*Y",
    }
    infected = ("H", "Y")
    ranges = {
        "r": (0.2, 1),
        "b": (0.3, 0.8),
        "K": (0.3, 20),
        "beta": (40, 120),
        "sigma": (8, 20),
        "alpha": (40, 100),
    }

    def r0(self, p):
        return p.beta * p.K * p.sigma / ((p.sigma + p.b + p.r) * (p.alpha + p.b + p.r))

    def disease_free(self, p):
        return {"X": p.K}

    def endemic(self, p):
        def state(N):
            death, Y = p.b + p.r * N / p.K, p.r * (1 - N / p.K) / p.beta
            X = (p.sigma + death) * (p.alpha + death) / (p.beta * p.sigma)
            return {"X": X, "H": (p.alpha + death) * Y / p.sigma, "Y": Y}

        return state(root(lambda N: sum(state(N).values()) - N, 0, p.K))


class SickPredators(Family):
    compartments = {"X": 500, "S": 20, "I": 1}
    equations = {
        "X": "r*X*(1 - X/K) - a*X*(S + I)",
        "S": "e*a*X*(S + I) - m*S - beta*S*I",
        "I": "beta*S*I - (m + alpha)*I",
    }
    infected = ("I",)
    ranges = {
        "r": (0.5, 3),
        "K": (300, 5000),
        "a": (0.005, 0.05),
        "e": (0.02, 0.3),
        "m": (0.1, 0.6),
        "beta": (0.002, 0.1),
        "alpha": (0.05, 1),
    }
    shares = ("e",)

    def r0(self, p):
        return p.beta * self.disease_free(p)["S"] / (p.m + p.alpha)

    def disease_free(self, p):
        require(above(p.K, X := p.m / (p.e * p.a)))
        return {"X": X, "S": p.r * (1 - X / p.K) / p.a}

    def endemic(self, p):
        def prey(P):
            return p.K * (1 - p.a * P / p.r)

        S = (p.m + p.alpha) / p.beta
        P = root(lambda P: (p.e * p.a * prey(P) - p.m) * P - p.alpha * (P - S), S, p.r / p.a)
        return {"X": prey(P), "S": S, "I": P - S}


# Vectors


class RossMacdonald(Family):
    compartments = {"x": 0.01, "y": 0}
    equations = {"x": "m*a*b*y*(1 - x) - r*x", "y": "a*c*x*(1 - y) - g*y"}
    infected = ("x", "y")
    ranges = {
        "m": (0.2, 20),
        "a": (0.05, 0.5),
        "b": (0.05, 0.6),
        "c": (0.05, 0.6),
        "r": (0.005, 0.1),
        "g": (0.05, 0.3),
    }
    shares = ("b", "c")

    def r0(self, p):
        return sqrt(p.m * p.a**2 * p.b * p.c / (p.r * p.g))

    def disease_free(self, p):
        return {}

    def endemic(self, p):
        x, y = crossing(1, p.r / (p.m * p.a * p.b), 1, p.g / (p.a * p.c))
        return {"x": x, "y": y}


class Dengue(Family):
    compartments = {"Sh": "Nh - 1", "Ih": 1, "Rh": 0, "Sv": "A/mv", "Ev": 0, "Iv": 0}
    equations = {
        "Sh": "mh*Nh - b*ph*Sh*Iv/Nh - mh*Sh",
        "Ih": "b*ph*Sh*Iv/Nh - Ih/D - mh*Ih",
        "Rh": "Ih/D - mh*Rh",
        "Sv": "A - b*pv*Sv*Ih/Nh - mv*Sv",
        "Ev": "b*pv*Sv*Ih/Nh - Ev/T - mv*Ev",
        "Iv": "Ev/T - mv*Iv",
    }
    infected = ("Ih", "Ev", "Iv")
    ranges = {
        "Nh": (5000, 1e5),
        "A": (400, 2e4),
        "b": (0.3, 1),
        "ph": (0.1, 0.8),
        "pv": (0.1, 0.8),
        "D": (3, 10),
        "T": (7, 14),
        "mv": (0.04, 0.25),
        "mh": LIFE,
    }
    shares = ("ph", "pv")

    def r0(self, p):
        to_vectors = p.b * p.pv * p.A / (p.mv * p.Nh * (1 / p.D + p.mh))
        return sqrt(to_vectors * p.b * p.ph / ((1 + p.mv * p.T) * p.mv))

    def disease_free(self, p):
        return {"Sh": p.Nh, "Sv": p.A / p.mv}

    def endemic(self, p):
        to_host, to_vector = p.b * p.ph / p.Nh, p.b * p.pv / p.Nh
        most_h, most_v = p.mh * p.Nh / (1 / p.D + p.mh), p.A / (p.mv * (1 + p.mv * p.T))
        Ih, Iv = crossing(most_h, p.mh / to_host, most_v, p.mv / to_vector)
        hosts = {"Sh": p.mh * p.Nh / (p.mh + to_host * Iv), "Ih": Ih, "Rh": Ih / (p.D * p.mh)}
        return hosts | {"Sv": p.A / (p.mv + to_vector * Ih), "Ev": p.mv * p.T * Iv, "Iv": Iv}


class AquaticStage(Family):
    """The breeding sites have a capacity, and a share of the larvae are female."""

    compartments = {"S": "N - 1", "I": 1, "R": 0, "A": 500, "U": 2000, "W": 0}
    equations = {
        "S": "mu*(N - S) - b*S*W/N",
        "I": "b*S*W/N - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
        "A": "phi*(1 - A/C)*(U + W) - (sigma + ma)*A",
        "U": "k*sigma*A - c*U*I/N - mv*U",
        "W": "c*U*I/N - mv*W",
    }
    infected = ("I", "W")
    ranges = {
        "N": (2000, 1e5),
        "C": (2000, 3e5),
        "phi": (0.5, 10),
        "sigma": (0.05, 0.2),
        "k": (0.4, 0.6),
        "ma": (0.02, 0.3),
        "mv": (0.03, 0.15),
        "b": (0.1, 0.7),
        "c": (0.1, 0.7),
        "gamma": (0.1, 0.3),
        "mu": LIFE,
    }
    shares = ("k",)

    def r0(self, p):
        return sqrt(p.b * p.c * self.disease_free(p)["U"] / (p.N * p.mv * (p.gamma + p.mu)))

    def disease_free(self, p):
        require(above(offspring := p.phi * p.k * p.sigma / ((p.sigma + p.ma) * p.mv), 1))
        A = p.C * (1 - 1 / offspring)
        return {"S": p.N, "A": A, "U": p.k * p.sigma * A / p.mv}

    def endemic(self, p):
        _, A, M = self.disease_free(p).values()
        I, W = crossing(p.mu * p.N / (p.gamma + p.mu), p.mu * p.N / p.b, M, p.mv * p.N / p.c)
        hosts = {"S": p.mu * p.N / (p.mu + p.b * W / p.N), "I": I, "R": p.gamma * I / p.mu}
        return hosts | {"A": A, "U": M - W, "W": W}


class EggsAndLarvae(Family):
    """The larvae compete, and the people are a closed population without immunity."""

    compartments = {"S": 990, "I": 10, "E": 0, "L": 0, "U": 100, "W": 0}
    definitions = {"H": "S + I"}
    equations = {
        "S": "r*I - a*b*W*S/H",
        "I": "a*b*W*S/H - r*I",
        "E": "f*(U + W) - E/TE - mE*E",
        "L": "E/TE - L/TL - mL*(1 + L/K)*L",
        "U": "0.5*L/TL - a*c*U*I/H - g*U",
        "W": "a*c*U*I/H - g*W",
    }
    infected = ("I", "W")
    ranges = {
        "a": (0.1, 0.5),
        "b": (0.05, 0.5),
        "c": (0.05, 0.5),
        "r": (0.005, 0.1),
        "f": (3, 30),
        "TE": (1, 6),
        "TL": (5, 15),
        "mE": (0.02, 0.2),
        "mL": (0.03, 0.3),
        "K": (10, 2000),
        "g": (0.08, 0.25),
    }
    shares = ("b", "c")
    conserved = 1

    def r0(self, p):
        return sqrt(p.a**2 * p.b * p.c * self.disease_free(p)["U"] / (1000 * p.r * p.g))

    def disease_free(self, p):
        adults, eggs = 0.5 / (p.TL * p.g), p.f / (1 / p.TE + p.mE)  # per larva, and per adult
        require(above(hatching := adults * eggs / p.TE, 1 / p.TL + p.mL))
        L = p.K * (hatching - 1 / p.TL - p.mL) / p.mL
        return {"S": 1000, "E": eggs * adults * L, "L": L, "U": adults * L}

    def endemic(self, p):
        free = self.disease_free(p)
        I, W = crossing(1000, 1000 * p.r / (p.a * p.b), free["U"], 1000 * p.g / (p.a * p.c))
        return free | {"S": 1000 - I, "I": I, "U": free["U"] - W, "W": W}


# Within a host


class TargetCells(Family):
    compartments = {"T": 1000, "I": 0, "V": 0.001}
    equations = {"T": "s - d*T - k*T*V", "I": "k*T*V - delta*I", "V": "n*delta*I - c*V"}
    infected = ("I", "V")
    ranges = {
        "s": (1, 100),
        "d": (0.005, 0.1),
        "k": (1e-6, 1e-3),
        "delta": (0.2, 1.5),
        "n": (20, 3000),
        "c": (2, 25),
    }

    def r0(self, p):
        return sqrt(p.k * p.s * p.n / (p.d * p.c))

    def disease_free(self, p):
        return {"T": p.s / p.d}

    def endemic(self, p):
        T = p.c / (p.k * p.n)
        return {"T": T, "I": (p.s - p.d * T) / p.delta, "V": p.n * (p.s - p.d * T) / p.c}


class Absorption(Family):
    """A virion that infects a cell is used up."""

    compartments = {"x": 1e6, "y": 0, "v": 100}
    equations = {"x": "s - d*x - beta*x*v", "y": "beta*x*v - a*y", "v": "k*y - u*v - beta*x*v"}
    infected = ("y", "v")
    ranges = {
        "s": (1e4, 1e6),
        "d": (0.01, 0.2),
        "beta": (1e-9, 1e-6),
        "a": (0.2, 1),
        "k": (2, 500),
        "u": (1, 20),
    }

    def r0(self, p):
        uptake = p.beta * p.s / p.d
        return sqrt(p.k / p.a * uptake / (p.u + uptake))

    def disease_free(self, p):
        return {"x": p.s / p.d}

    def endemic(self, p):
        x = p.u * p.a / (p.beta * (p.k - p.a))
        y = (p.s - p.d * x) / p.a
        return {"x": x, "y": y, "v": (p.k - p.a) * y / p.u}


class AcuteInfection(Family):
    """No cell is replaced, and in the units of an assay a cell may yield less than 1 of virus."""

    compartments = {"T": "T0", "E": 0, "I": 0, "V": "V0"}
    equations = {
        "T": "-beta*T*V",
        "E": "beta*T*V - k*E",
        "I": "k*E - delta*I",
        "V": "q*I - c*V",
    }
    infected = ("E", "I", "V")
    ranges = {
        "T0": (1e6, 4e8),
        "V0": (0.05, 1e6),
        "beta": (1e-7, 1e-4),
        "k": (2, 6),
        "delta": (1, 8),
        "q": (0.005, 5),
        "c": (2, 10),
    }
    scenarios = ({"c": 3}, {"delta": 4}, {"q": 0.05})

    def r0(self, p):
        return sqrt(p.beta * p.T0 * p.q / (p.delta * p.c))

    def disease_free(self, p):
        return {"T": p.T0}


# Water


class WaterAndContact(Family):
    compartments = {"S": "N - 10", "I": 10, "R": 0, "W": 0}
    equations = {
        "S": "mu*N - bW*S*W - bI*S*I/N - mu*S",
        "I": "bW*S*W + bI*S*I/N - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
        "W": "alpha*I - xi*W",
    }
    infected = ("I", "W")
    ranges = {
        "N": (1000, 1e6),
        "bW": (1e-8, 1e-5),
        "bI": (0.02, 0.5),
        "gamma": (0.1, 0.5),
        "alpha": (0.05, 20),
        "xi": (0.02, 0.5),
        "mu": LIFE,
    }

    def routes(self, p):
        """The cases that one case causes by contact, and through the water."""
        return p.bI / (p.gamma + p.mu), p.bW * p.N * p.alpha / (p.xi * (p.gamma + p.mu))

    def r0(self, p):
        return larger_eigenvalue(*self.routes(p), 1, 0)

    def disease_free(self, p):
        return {"S": p.N}

    def endemic(self, p):
        S = p.N / sum(self.routes(p))
        I = p.mu * (p.N - S) / (p.gamma + p.mu)
        return {"S": S, "I": I, "R": p.gamma * I / p.mu, "W": p.alpha * I / p.xi}


class SaturatingDose(Family):
    compartments = {"S": "H", "I": 1, "B": 0}
    equations = {"S": "n*(H - S) - a*S*B/(K + B)", "I": "a*S*B/(K + B) - r*I", "B": "e*I - m*B"}
    infected = ("I", "B")
    ranges = {
        "H": (1000, 1e6),
        "K": (1e4, 1e7),
        "n": (3e-5, 1e-3),
        "a": (0.1, 1),
        "r": (0.1, 0.4),
        "e": (0.5, 100),
        "m": (0.03, 0.5),
    }

    def r0(self, p):
        return sqrt(p.a * p.H * p.e / (p.K * p.m * p.r))

    def disease_free(self, p):
        return {"S": p.H}

    def endemic(self, p):
        I = (p.a * p.H / p.r - p.K * p.m / p.e) / (1 + p.a / p.n)
        return {"S": p.H - p.r * I / p.n, "I": I, "B": p.e * I / p.m}


# Strains, places and groups


class CompetingStrains(Family):
    """Either strain protects against both, so that with the larger number excludes the other."""

    compartments = {"S": 0.98, "I1": 0.01, "I2": 0.01, "R": 0}
    equations = {
        "S": "mu - b1*S*I1 - b2*S*I2 - mu*S",
        "I1": "b1*S*I1 - (g1 + mu)*I1",
        "I2": "b2*S*I2 - (g2 + mu)*I2",
        "R": "g1*I1 + g2*I2 - mu*R",
    }
    infected = ("I1", "I2")
    ranges = {"b1": (5, 300), "b2": (5, 300), "g1": (10, 100), "g2": (10, 100), "mu": (0.012, 0.1)}

    def r0(self, p):
        return max(p.b1 / (p.g1 + p.mu), p.b2 / (p.g2 + p.mu))

    def disease_free(self, p):
        return {"S": 1}

    def endemic(self, p):
        first = above(p.b1 / (p.g1 + p.mu), p.b2 / (p.g2 + p.mu))
        (name, g), S = ("I1", p.g1) if first else ("I2", p.g2), 1 / self.r0(p)
        return {"S": S, name: (1 - S) * p.mu / (g + p.mu), "R": (1 - S) * g / (g + p.mu)}


class Resistance(Family):
    """Treatment cures some cases and makes the others resistant, so the strains can coexist."""

    compartments = {"X": 5000, "Ys": 10, "Yr": 0}
    equations = {
        "X": "A - bs*X*Ys - br*X*Yr - d*X",
        "Ys": "bs*X*Ys - (d + v + tau)*Ys",
        "Yr": "br*X*Yr + q*tau*Ys - (d + v)*Yr",
    }
    infected = ("Ys", "Yr")
    ranges = {
        "A": (50, 500),
        "bs": (5e-5, 2e-3),
        "br": (1e-5, 5e-4),
        "d": (0.015, 0.1),
        "v": (0.1, 1),
        "tau": (0.1, 2),
        "q": (0.01, 0.3),
    }
    shares = ("q",)

    def thresholds(self, p):
        """The fewest susceptibles that each strain can live on."""
        return (p.d + p.v + p.tau) / p.bs, (p.d + p.v) / p.br

    def r0(self, p):
        return p.A / p.d / min(self.thresholds(p))

    def disease_free(self, p):
        return {"X": p.A / p.d}

    def endemic(self, p):
        X = min(self.thresholds(p))
        if above(*self.thresholds(p)):
            return {"X": X, "Yr": (p.A / X - p.d) / p.br}
        ratio = p.q * p.tau / (p.d + p.v - p.br * X)
        Ys = (p.A / X - p.d) / (p.bs + p.br * ratio)
        return {"X": X, "Ys": Ys, "Yr": ratio * Ys}


class TwoPatches(Family):
    """People move between two towns, which do not start at the sizes that they settle on."""

    compartments = {"S1": 7990, "I1": 10, "S2": 2000, "I2": 0}
    equations = {
        "S1": "-b1*S1*I1/(S1 + I1) + g1*I1 - m12*S1 + m21*S2",
        "I1": "b1*S1*I1/(S1 + I1) - g1*I1 - m12*I1 + m21*I2",
        "S2": "-b2*S2*I2/(S2 + I2) + g2*I2 + m12*S1 - m21*S2",
        "I2": "b2*S2*I2/(S2 + I2) - g2*I2 + m12*I1 - m21*I2",
    }
    infected = ("I1", "I2")
    ranges = {
        "b1": (0.03, 1),
        "b2": (0.03, 1),
        "g1": (0.05, 0.4),
        "g2": (0.05, 0.4),
        "m12": (0.001, 0.2),
        "m21": (0.001, 0.2),
    }
    conserved = 1

    def r0(self, p):
        out1, out2 = p.g1 + p.m12, p.g2 + p.m21
        entries = p.b1 * out2, p.b1 * p.m21, p.b2 * p.m12, p.b2 * out1
        return larger_eigenvalue(*entries) / (out1 * out2 - p.m12 * p.m21)

    def disease_free(self, p):
        return {"S1": 10000 * p.m21 / (p.m12 + p.m21), "S2": 10000 * p.m12 / (p.m12 + p.m21)}

    def endemic(self, p):
        def first(y):
            """The prevalence x in town 1 solves b1 x² - growth x = m12 y."""
            growth = p.b1 - p.g1 - p.m12
            spread = sqrt(growth**2 + 4 * p.b1 * p.m12 * y)
            return (
                (growth + spread) / (2 * p.b1) if growth > 0 else 2 * p.m12 * y / (spread - growth)
            )

        y = root(lambda y: p.b2 * (1 - y) - p.g2 - p.m21 + p.m21 * first(y) / y, TINY, 1)
        x, (N1, N2) = first(y), self.disease_free(p).values()
        return {"S1": N1 * (1 - x), "I1": N1 * x, "S2": N2 * (1 - y), "I2": N2 * y}


class RiskGroups(Family):
    """A core group and the rest, which mix in proportion to their contacts."""

    compartments = {"SH": "NH - 1", "IH": 1, "SL": "NL", "IL": 0}
    definitions = {"risk": "q*(cH*IH + cL*IL)/(cH*NH + cL*NL)"}
    equations = {
        "SH": "IH/D - cH*risk*SH",
        "IH": "cH*risk*SH - IH/D",
        "SL": "IL/D - cL*risk*SL",
        "IL": "cL*risk*SL - IL/D",
    }
    infected = ("IH", "IL")
    ranges = {
        "NH": (200, 1e4),
        "NL": (5000, 2e5),
        "cH": (5, 50),
        "cL": (0.5, 4),
        "q": (0.1, 0.8),
        "D": (0.1, 2),
    }
    shares = ("q",)
    conserved = 2

    def reproduction(self, p, risk):
        groups = (p.cH, p.NH), (p.cL, p.NL)
        reached = sum(c * c * N / (1 + c * risk * p.D) for c, N in groups)
        return p.q * p.D * reached / (p.cH * p.NH + p.cL * p.NL)

    def r0(self, p):
        return self.reproduction(p, 0)

    def disease_free(self, p):
        return {"SH": p.NH, "SL": p.NL}

    def endemic(self, p):
        odds = p.D * root(lambda x: self.reproduction(p, x) - 1, 0, 1)
        SH, SL = p.NH / (1 + p.cH * odds), p.NL / (1 + p.cL * odds)
        return {"SH": SH, "IH": p.cH * odds * SH, "SL": SL, "IL": p.cL * odds * SL}


# Seasons. With one infected compartment, R0 is the mean of F over the mean of V.


class SeasonalTransmission(Family):
    compartments = {"S": "N - 100", "I": 100, "R": 0}
    definitions = {"beta": "b0*(1 + b1*cos(2*pi*t/365))"}
    equations = {
        "S": "mu*N - beta*S*I/N - mu*S",
        "I": "beta*S*I/N - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
    }
    infected = ("I",)
    ranges = {"N": (1e4, 1e7), "b0": (0.05, 2), "b1": (0.05, 0.5), "gamma": (0.07, 0.3), "mu": LIFE}
    shares = ("b1",)
    period = 365
    scenarios = ({"gamma": 0.2},)

    def r0(self, p):
        return p.b0 / (p.gamma + p.mu)

    def disease_free(self, p):
        return {"S": p.N}


class SeasonalRecruitment(Family):
    """Without infection, S = A/m + A a (m cos 2πt + 2π sin 2πt)/(m² + 4π²)."""

    compartments = {"S": 300, "I": 1}
    equations = {
        "S": "A*(1 + a*cos(2*pi*t)) - beta*(1 + c*cos(2*pi*t))*S*I - m*S",
        "I": "beta*(1 + c*cos(2*pi*t))*S*I - (g + m)*I",
    }
    infected = ("I",)
    ranges = {
        "A": (50, 2000),
        "a": (0.2, 0.9),
        "c": (0.1, 0.8),
        "beta": (0.005, 0.2),
        "g": (4, 50),
        "m": (0.2, 4),
    }
    shares = ("a", "c")
    period = 1
    cycles = True
    scenarios = ({"g": 12}, {"m": 1})

    def swing(self, p):
        return p.A * p.a * p.m / (p.m**2 + 4 * pi**2)

    def r0(self, p):
        return p.beta * (p.A / p.m + p.c * self.swing(p) / 2) / (p.g + p.m)

    def disease_free(self, p):
        return {"S": p.A / p.m + self.swing(p)}


class SeasonalBirths(Family):
    """Births balance deaths over a year: N = N0 exp(z (1 - cos 2πt)), where z = m a/(2π)."""

    compartments = {"S": "N0 - 1", "I": 1, "R": 0}
    equations = {
        "S": "m*(1 + a*sin(2*pi*t))*(S + I + R) - beta*S*I - m*S",
        "I": "beta*S*I - (g + m)*I",
        "R": "g*I - m*R",
    }
    infected = ("I",)
    ranges = {"N0": (100, 5000), "a": (0.2, 0.9), "beta": (0.005, 0.2), "g": (4, 50), "m": (0.2, 3)}
    shares = ("a",)
    period = 1
    cycles = True
    scenarios = ({"g": 12}, {"m": 1})

    def r0(self, p):
        z = p.m * p.a / (2 * pi)
        return p.beta * p.N0 * exp(z) * float(i0(z)) / (p.g + p.m)

    def disease_free(self, p):
        return {"S": p.N0}


FAMILIES = {family.__name__: family() for family in Family.__subclasses__()}
