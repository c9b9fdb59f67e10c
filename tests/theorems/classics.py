"""Textbook models that several tests use, with theorems that those in ``files/`` leave out.

Each theorem is its conclusion, its conditions, and whether it is true. A comment gives the reason
where that is not in any textbook.
"""

import epimodels as em


def model(equations, parameters, infected, starts=None, **tables):
    compartments = dict.fromkeys(equations, 0.1) | (starts or {})
    return em.Model(compartments, parameters, equations, infected, **tables)


BELOW, ABOVE = ["R0 < 1"], ["R0 > 1"]
GLOBAL = [
    ("stable(disease_free)", BELOW, True),
    ("unstable(disease_free)", ABOVE, True),
    ("stable(disease_free)", ["R0 < 1.01"], False),
    ("count(endemic) == 1", ABOVE, True),
    ("count(endemic) == 1", ["R0 > 0.99"], False),
    ("count(endemic) == 0", BELOW, True),
    ("attracts(disease_free)", BELOW, True),
    ("attracts(disease_free)", ["R0 < 1.01"], False),
    ("attracts(disease_free)", ["R0 <= 1"], True),
    ("stable(endemic)", ABOVE, True),
    ("unstable(endemic)", ABOVE, False),
    ("attracts(endemic)", ABOVE, True),
]
BACKWARD = [("count(endemic) == 0", BELOW, False), ("attracts(disease_free)", BELOW, False)]


def with_shares(theorems, *shares):
    return [(x, [*given, *(f"{p} < 1" for p in shares)], truth) for x, given, truth in theorems]


CLASSICS = {
    "sis": (
        model({"I": "beta*(1 - I)*I - gamma*I"}, {"beta": 3, "gamma": 2}, ["I"]),
        GLOBAL,
    ),
    "sirs": (
        model(
            {"S": "omega*R - beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I - omega*R"},
            {"beta": 0.5, "gamma": 0.1, "omega": 0.01, "N": 1000},
            ["I"],
            {"S": 990, "I": 10, "R": 0},
        ),
        [("attracts(endemic)", ABOVE, True)],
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
        [("stable(endemic)", ABOVE, True), ("unstable(endemic)", ABOVE, False)],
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
    "logistic-sei": (
        model(
            {"S": "r*S*(1 - S/K) - beta*S*I", "E": "beta*S*I - (c + d)*E", "I": "c*E - gamma*I"},
            {"r": 0.001, "K": 100, "beta": 0.0006, "c": 0.1, "d": 0.001, "gamma": 0.05},
            ["E", "I"],
        ),
        [("stable(endemic)", ABOVE, False), ("stable(endemic)", ["1 < R0 < 3"], True)],
    ),
    "media": (
        model(
            {"S": "A - beta*exp(-m*I)*S*I - mu*S", "I": "beta*exp(-m*I)*S*I - (gamma + mu)*I"},
            {"A": 2, "beta": 0.01, "m": 0.1, "gamma": 0.1, "mu": 0.02},
            ["I"],
        ),
        [("stable(endemic)", ABOVE, True), ("count(endemic) == 1", ABOVE, True)],
    ),
}
