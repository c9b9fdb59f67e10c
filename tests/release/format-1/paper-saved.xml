<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="SI_with_recruitment" name="SI with recruitment">
    <annotation>
      <model xmlns="urn:epimodels:model:1">{
 "name": "SI with recruitment",
 "infected": [
  "I"
 ],
 "decimal": "point",
 "compartments": {
  "S": 90,
  "I": 10
 },
 "parameters": {
  "A": 2,
  "beta": 0.01,
  "gamma": 0.18,
  "mu": 0.02
 },
 "equations": {
  "S": "A - beta*S*I - mu*S",
  "I": "beta*S*I - (gamma + mu)*I"
 },
 "populations": {
  "town": [
   "S",
   "I"
  ]
 },
 "scenarios": {
  "lockdown": {
   "beta": "1/1000"
  },
  "treatment": {
   "why": "Equation 4, in which cases are treated at the rate $\\tau$.",
   "parameters": {
    "tau": {
     "value": 0.05,
     "unit": "1/day",
     "meaning": "treatment",
     "origin": "Table 2",
     "range": [
      0.0,
      1.0
     ]
    }
   },
   "equations": {
    "I": "beta*S*I - (gamma + mu + tau)*I"
   }
  }
 },
 "corrections": {
  "recovery": {
   "why": "The text gives $\\gamma = 0.48$.",
   "parameters": {
    "gamma": {
     "value": 0.48,
     "origin": "section 2"
    }
   }
  }
 },
 "causes": {
  "table": {
   "title": "The table gives the wrong $\\gamma$",
   "where": "Table 1",
   "printed": "The rate is 0.18.",
   "remedy": "Print 0.48,\nas the text does.",
   "effect": "The stated $R_0$ then follows.",
   "certainty": "We are sure."
  },
  "deaths": {
   "title": "deaths"
  }
 },
 "claims": [
  {
   "id": "r0",
   "says": "$\\beta/\\nu$ and $\\frac{\\theta}{\\rho}$ need no doubled backslashes, but $\\alpha$ may have them.",
   "quantity": "R0()",
   "stated": "2.000",
   "correction": "recovery",
   "cause": "table",
   "note": "The text and the table differ."
  },
  {
   "id": "formula",
   "quantity": "R0()",
   "formula": "100*beta/0.18",
   "set": {
    "A": 2,
    "gamma": 0.18,
    "mu": 0.02
   },
   "cause": "deaths"
  },
  {
   "id": "lockdown",
   "quantity": "R0()",
   "stated": "5\u00b70 \u00d7 10\u22121",
   "scenario": "lockdown"
  },
  {
   "id": "treatment",
   "quantity": "R0()",
   "formula": "beta*A/(mu*(gamma + mu + tau))",
   "scenario": "treatment"
  },
  {
   "id": "about",
   "quantity": "endemic(I)",
   "stated": "7.7",
   "tolerance": 0.05
  },
  {
   "id": "thousands",
   "quantity": "100*disease_free(S)",
   "stated": "10,000"
  },
  {
   "id": "sum",
   "rate_of": "S + I",
   "formula": "A - mu*(S + I) - gamma*I"
  },
  {
   "id": "positive",
   "invariant": [],
   "given": []
  },
  {
   "id": "bounded",
   "invariant": [
    "S + I &lt;= A/mu"
   ],
   "given": []
  },
  {
   "id": "one",
   "quantity": "count(endemic) == 1",
   "given": [
    "1 &lt; R0()",
    "R0() &lt; 2"
   ]
  },
  {
   "id": "global",
   "quantity": "attracts(disease_free)",
   "given": [
    "R0() &lt; 1"
   ],
   "region": [
    "S + I &lt;= A/mu"
   ],
   "lyapunov": "S - A/mu - A/mu*log(S*mu/A) + I"
  },
  {
   "id": "false",
   "quantity": "unstable(disease_free)",
   "given": [],
   "set": {
    "A": 2,
    "gamma": 0.18,
    "mu": 0.02
   }
  }
 ],
 "remarks": [
  {
   "where": "section 1",
   "says": "Most cases have no symptoms.",
   "note": "The model cannot test this.",
   "cause": "table"
  }
 ],
 "conclusions": [
  {
   "says": "The disease dies out below the threshold.",
   "claims": [
    "global",
    "r0"
   ],
   "note": "It does so with either rate."
  },
  {
   "says": "Schools should close."
  }
 ]
}</model>
    </annotation>
    <listOfCompartments>
      <compartment id="population" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="S" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="90.0" />
      <species id="I" name="I" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="10.0" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="A" name="A" value="2.0" constant="true" />
      <parameter id="beta" name="beta" value="0.01" constant="true" />
      <parameter id="gamma" name="gamma" value="0.18" constant="true" />
      <parameter id="mu" name="mu" value="0.02" constant="true" />
    </listOfParameters>
    <listOfRules>
      <rateRule variable="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>A</ci>
            <apply>
              <minus />
              <apply>
                <times />
                <ci>beta</ci>
                <ci>S</ci>
                <ci>I</ci>
              </apply>
            </apply>
            <apply>
              <minus />
              <apply>
                <times />
                <ci>mu</ci>
                <ci>S</ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="I">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus />
            <apply>
              <times />
              <ci>beta</ci>
              <ci>S</ci>
              <ci>I</ci>
            </apply>
            <apply>
              <times />
              <apply>
                <plus />
                <ci>gamma</ci>
                <ci>mu</ci>
              </apply>
              <ci>I</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
