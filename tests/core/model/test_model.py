import pickle
import re

import pytest

import epimodels as em

SIR = {
    "compartments": {"S": "N0 - 10", "I": 10, "R": 0},
    "parameters": {"N0": 1000, "beta": "2*gamma", "gamma": 0.1},
    "definitions": {"N": "S + I + R"},
    "equations": {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"},
    "infected": ["I"],
}


def changed(**tables):
    merged = {k: {**SIR.get(k, {}), **v} if isinstance(v, dict) else v for k, v in tables.items()}
    return SIR | merged


def test_derived_values_follow_and_the_original_stays():
    model = em.Model(**SIR)
    other = model.with_parameters({"gamma": "1/4"}, N0=50)
    assert (other.parameters["beta"], other.compartments["S"]) == (0.5, 40)
    assert (model.parameters["beta"], model.compartments["S"]) == (0.2, 990)
    with pytest.raises(AttributeError, match="immutable"):
        model.name = "other"
    with pytest.raises(TypeError):
        model.parameters["beta"] = 1


def test_a_model_survives_pickling_after_use():
    model = em.Model(**SIR)
    em.simulate(model, [1])
    assert em.r0(pickle.loads(pickle.dumps(model))) == pytest.approx(2)


def test_a_correction_may_change_an_equation_and_bring_a_parameter():
    fix = {"parameters": {"d": 0.3}, "equations": {"I": "beta*S*I/N - (gamma + d)*I"}}
    model = em.Model(**changed(corrections={"deaths": fix}))
    assert em.r0(model.with_correction("deaths")) == pytest.approx(0.5)
    assert em.r0(model) == pytest.approx(2)


def claim(**keys):
    return {"claims": [{"quantity": "R0", **keys}]}


CHAIN = {"d0": "S", **{f"d{i + 1}": f"d{i} + d{i}" for i in range(60)}}


@pytest.mark.parametrize(
    ("tables", "parts"),
    [
        ({"equations": {"R": "gama*I"}}, ["[equations] R", "'gama'", "Did you mean 'gamma'"]),
        ({"equations": {"r": "0"}}, ["[equations]", "Did you mean 'R'"]),
        ({"compartments": {"V": 0}}, ["equation for 'V' is missing"]),
        ({"equatons": {}}, ["'equatons'", "Did you mean 'equations'"]),
        ({"parameters": {"gamma": "beta/2"}}, ["[parameters]", "circular", "->"]),
        ({"definitions": {"N": "S + M", "M": "N"}}, ["[definitions]", "circular"]),
        ({"parameters": {"beta": "I/10"}}, ["[parameters] beta", "[definitions]"]),
        ({"parameters": {"S": 1}}, ["'S' is in [compartments] too"]),
        ({"parameters": {"a b": 1}}, ["not a name"]),
        ({"parameters": {"beta": True}}, ["[parameters] beta", "expected a number"]),
        ({"parameters": {"beta": float("nan")}}, ["[parameters] beta", "finite"]),
        ({"parameters": {"beta": {"valeu": 1}}}, ["Did you mean 'value'"]),
        ({"parameters": {"beta": {"value": 1, "range": [2, 1]}}}, ["range", "lower first"]),
        ({"compartments": {"S": 0, "I": 0}}, ["[equations] S", "initial", "division by zero"]),
        ({"infected": ["i"]}, ["infected", "Did you mean 'I'"]),
        ({"infected": "I"}, ["infected", "a list"]),
        ({"flows": [{"to": "S", "rate": "1"}]}, ["either [equations] or [[flows]]"]),
        ({"period": 0}, ["period", "positive"]),
        ({"equations": {"R": "step(I)"}}, ["fixed times", "ifelse"]),
        ({"new_infections": {"R": "gamma*I"}}, ["[new_infections] R", "infected"]),
        ({"disease_free": {"I": 1}}, ["[disease_free] I", "it is 0"]),
        (claim(), ["claim-1", "exactly one"]),
        (claim(stated=2.0), ["stated", "in quotes"]),
        (claim(stated="about 2"), ["stated", "tolerance"]),
        (claim(stated="2", correction="x"), ["no correction 'x'"]),
        (claim(stated="2", set={"bta": 1}), ["set", "Did you mean 'beta'"]),
        (claim(quantity="I", stated="2"), ["endemic(I)"]),
        ({"corrections": {"x": {"parameters": {"gama": 1}}}}, ["[corrections.x]", "'gamma'"]),
        ({"parameters": {"beta": "9^9^9^9"}}, ["[parameters] beta", "limit of 1000"]),
        ({"equations": {"R": "((I^999)^999)^999"}}, ["limit of 1000"]),
        ({"definitions": CHAIN}, ["[definitions]", "past the limit"]),
        ({"compartments": {f"x{i}": 0 for i in range(1001)}}, ["limit of 1000"]),
    ],
)
def test_bad_input_names_the_place_and_the_remedy(tables, parts):
    with pytest.raises(em.ModelError, match=".*".join(map(re.escape, parts))):
        em.Model(**changed(**tables))


def test_an_unknown_parameter_is_refused_with_the_near_one():
    with pytest.raises(ValueError, match="Did you mean 'beta'"):
        em.Model(**SIR).with_parameters(Beta=1)
