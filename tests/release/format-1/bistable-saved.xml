<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="bistable" name="bistable">
    <annotation>
      <model xmlns="urn:epimodels:model:1">{
 "name": "bistable",
 "compartments": {
  "x": 0.5
 },
 "parameters": {
  "r": 0.5,
  "d": 0.08,
  "R0": "r/d"
 },
 "equations": {
  "x": "r*x^2*(1 - x) - d*x"
 },
 "equilibria": {
  "upper": {
   "zero": [],
   "largest": "x"
  },
  "lower": {
   "zero": [],
   "smallest": "x"
  }
 },
 "claims": [
  {
   "id": "fold",
   "quantity": "fold(r, 0.1, 1)",
   "stated": "0.320"
  },
  {
   "id": "upper",
   "quantity": "equilibrium(upper, x)",
   "stated": "0.800"
  },
  {
   "id": "lower",
   "quantity": "equilibrium(lower, x)",
   "stated": "0.200"
  },
  {
   "id": "own-name",
   "quantity": "R0",
   "stated": "6.25"
  }
 ]
}</model>
    </annotation>
    <listOfCompartments>
      <compartment id="population" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="x" name="x" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0.5" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="r" name="r" value="0.5" constant="true" />
      <parameter id="d" name="d" value="0.08" constant="true" />
      <parameter id="R0" name="R0" value="6.25" constant="true" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="R0">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide />
            <ci>r</ci>
            <ci>d</ci>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <rateRule variable="x">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus />
            <apply>
              <times />
              <ci>r</ci>
              <apply>
                <power />
                <ci>x</ci>
                <cn>2</cn>
              </apply>
              <apply>
                <minus />
                <cn>1</cn>
                <ci>x</ci>
              </apply>
            </apply>
            <apply>
              <times />
              <ci>d</ci>
              <ci>x</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
