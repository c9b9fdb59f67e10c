"""Textbook models with theorems whose truth is known apart from this package.

Each theorem is its conclusion, its conditions, and whether it is true. A comment gives the reason
where that is not in any textbook.
"""

import epimodels as em


def model(equations, parameters, infected, starts=None, **tables):
    compartments = dict.fromkeys(equations, 0.1) | (starts or {})
    return em.Model(compartments, parameters, equations, infected, **tables)


BELOW, ABOVE = ["R0 < 1"], ["R0 > 1"]
THRESHOLD = [
    ("stable(disease_free)", BELOW, True),
    ("unstable(disease_free)", ABOVE, True),
    ("stable(disease_free)", ["R0 < 1.01"], False),
    ("count(endemic) == 1", ABOVE, True),
    ("count(endemic) == 1", ["R0 > 0.99"], False),
]
FORWARD = [
    *THRESHOLD,
    ("count(endemic) == 0", BELOW, True),
    ("attracts(disease_free)", BELOW, True),
    ("attracts(disease_free)", ["R0 < 1.01"], False),
]
GLOBAL = [
    *FORWARD,
    ("attracts(disease_free)", ["R0 <= 1"], True),
    ("stable(endemic)", ABOVE, True),
    ("unstable(endemic)", ABOVE, False),
    ("attracts(endemic)", ABOVE, True),
]
BACKWARD = [
    *THRESHOLD[:3],
    ("count(endemic) == 0", BELOW, False),
    ("attracts(disease_free)", BELOW, False),
]


def with_shares(theorems, *shares):
    return [(x, [*given, *(f"{p} < 1" for p in shares)], truth) for x, given, truth in theorems]


CLASSICS = {
    "sis": (
        model({"I": "beta*(1 - I)*I - gamma*I"}, {"beta": 3, "gamma": 2}, ["I"]),
        GLOBAL,
    ),
    "sir-closed": (
        model(
            {
                "S": "mu*N - beta*S*I/N - mu*S",
                "I": "beta*S*I/N - (gamma + mu)*I",
                "R": "gamma*I - mu*R",
            },
            {"beta": 0.5, "gamma": 0.1, "mu": 0.01},
            ["I"],
            {"S": 990, "I": 10, "R": 0},
            definitions={"N": "S + I + R"},
        ),
        GLOBAL,
    ),
    "sirs": (
        model(
            {"S": "omega*R - beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I - omega*R"},
            {"beta": 0.5, "gamma": 0.1, "omega": 0.01, "N": 1000},
            ["I"],
            {"S": 990, "I": 10, "R": 0},
        ),
        GLOBAL,
    ),
    "saturating": (
        model(
            {
                "S": "A - beta*S*I/(1 + a*I) - mu*S",
                "I": "beta*S*I/(1 + a*I) - (gamma + mu)*I",
                "R": "gamma*I - mu*R",
            },
            {"A": 2, "beta": 0.01, "gamma": 0.1, "mu": 0.02, "a": 0.3},
            ["I"],
        ),
        GLOBAL,
    ),
    "seir": (
        model(
            {
                "S": "A - beta*S*I - mu*S",
                "E": "beta*S*I - (sigma + mu)*E",
                "I": "sigma*E - (gamma + mu)*I",
                "R": "gamma*I - mu*R",
            },
            {"A": 2, "beta": 0.01, "sigma": 0.3, "gamma": 0.1, "mu": 0.02},
            ["E", "I"],
        ),
        GLOBAL,
    ),
    "seirs-frequency": (
        model(
            {
                "S": "A - beta*S*I/N - mu*S + omega*R",
                "E": "beta*S*I/N - (sigma + mu)*E",
                "I": "sigma*E - (gamma + mu + d)*I",
                "R": "gamma*I - (mu + omega)*R",
            },
            {"A": 2, "beta": 0.5, "sigma": 0.3, "gamma": 0.1, "mu": 0.02, "d": 0.01, "omega": 0.01},
            ["E", "I"],
            definitions={"N": "S + E + I + R"},
        ),
        FORWARD,
    ),
    "vector": (
        model(
            {
                "S": "A - b*S*Y - mu*S",
                "I": "b*S*Y - (gamma + mu)*I",
                "X": "B - c*X*I - nu*X",
                "Y": "c*X*I - nu*Y",
            },
            {"A": 2, "B": 30, "b": 0.001, "c": 0.002, "gamma": 0.1, "mu": 0.02, "nu": 0.1},
            ["I", "Y"],
        ),
        GLOBAL,
    ),
    "water": (
        model(
            {
                "S": "A - (b*I + c*W)*S - mu*S",
                "I": "(b*I + c*W)*S - (gamma + mu)*I",
                "W": "k*I - nu*W",
            },
            {"A": 2, "b": 0.001, "c": 0.002, "gamma": 0.1, "mu": 0.02, "nu": 0.1, "k": 0.3},
            ["I", "W"],
        ),
        GLOBAL,
    ),
    # With frequency-dependent biting, deaths from the disease concentrate the bites.
    "vector-with-deaths": (
        model(
            {
                "S": "A - b*S*Y/N - mu*S",
                "I": "b*S*Y/N - (gamma + mu + d)*I",
                "R": "gamma*I - mu*R",
                "X": "B - c*X*I/N - nu*X",
                "Y": "c*X*I/N - nu*Y",
            },
            {"A": 2, "B": 30, "b": 0.1, "c": 0.2, "gamma": 0.1, "mu": 4e-5, "nu": 0.1, "d": 1e-7},
            ["I", "Y"],
            definitions={"N": "S + I + R"},
        ),
        BACKWARD,
    ),
    # A leaky vaccine that wanes bends the branch back, if recovery is far quicker than waning.
    "leaky-vaccine": (
        model(
            {
                "S": "mu - beta*S*I - (mu + phi)*S + gamma*I + theta*V",
                "V": "phi*S - sigma*beta*V*I - (mu + theta)*V",
                "I": "beta*(S + sigma*V)*I - (mu + gamma)*I",
            },
            {"mu": 0.02, "beta": 0.3, "phi": 0.001, "gamma": 0.05, "theta": 0.5, "sigma": 0.7},
            ["I"],
        ),
        with_shares(BACKWARD, "sigma"),
    ),
    "reinfection": (
        model(
            {
                "S": "A - beta*S*I - mu*S",
                "E": "beta*S*I - p*beta*E*I - (k + mu)*E",
                "I": "p*beta*E*I + k*E - (r + mu)*I",
            },
            {"A": 2, "beta": 0.01, "p": 0.001, "k": 0.3, "r": 0.1, "mu": 0.02},
            ["E", "I"],
        ),
        with_shares(BACKWARD, "p"),
    ),
    # Three stages of immunity are enough for sustained cycles, and two are not.
    "three-immune-stages": (
        model(
            {
                "S": "w*R3 - beta*S*I",
                "I": "beta*S*I - gamma*I",
                "R1": "gamma*I - w*R1",
                "R2": "w*R1 - w*R2",
                "R3": "w*R2 - w*R3",
            },
            {"beta": 0.3, "gamma": 0.1, "w": 0.2},
            ["I"],
            {"S": 0.99, "I": 0.01, "R1": 0, "R2": 0, "R3": 0},
        ),
        [*FORWARD, ("stable(endemic)", ABOVE, False), ("attracts(endemic)", ABOVE, False)],
    ),
    "logistic-sei": (
        model(
            {"S": "r*S*(1 - S/K) - beta*S*I", "E": "beta*S*I - (c + d)*E", "I": "c*E - gamma*I"},
            {"r": 0.001, "K": 100, "beta": 0.0006, "c": 0.1, "d": 0.001, "gamma": 0.05},
            ["E", "I"],
        ),
        [*FORWARD, ("stable(endemic)", ABOVE, False), ("stable(endemic)", ["1 < R0 < 3"], True)],
    ),
    "media": (
        model(
            {"S": "A - beta*exp(-m*I)*S*I - mu*S", "I": "beta*exp(-m*I)*S*I - (gamma + mu)*I"},
            {"A": 2, "beta": 0.01, "m": 0.1, "gamma": 0.1, "mu": 0.02},
            ["I"],
        ),
        [x for x in GLOBAL if x[0] == "stable(endemic)"] + [("count(endemic) == 1", ABOVE, True)],
    ),
}
