<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="Populacao" name="População">
    <annotation>
      <model xmlns="urn:epimodels:model:1">{
 "name": "Popula\u00e7\u00e3o",
 "decimal": "comma",
 "compartments": {
  "x": 1
 },
 "parameters": {
  "a": 1.6,
  "b": "1.600",
  "t": 0.01,
  "pi": 3
 },
 "equations": {
  "x": "t*(pi - x)"
 },
 "claims": [
  {
   "id": "decimal",
   "quantity": "a",
   "stated": "1,600"
  },
  {
   "id": "thousands",
   "quantity": "1000*a",
   "stated": "1.600"
  },
  {
   "id": "both",
   "quantity": "1234.5",
   "stated": "1.234,5"
  }
 ]
}</model>
    </annotation>
    <listOfCompartments>
      <compartment id="population" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="x" name="x" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="1.0" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="a" name="a" value="1.6" constant="true" />
      <parameter id="b" name="b" value="1.6" constant="true" />
      <parameter id="t" name="t" value="0.01" constant="true" />
      <parameter id="pi" name="pi" value="3.0" constant="true" />
    </listOfParameters>
    <listOfRules>
      <rateRule variable="x">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <ci>t</ci>
            <apply>
              <minus />
              <ci>pi</ci>
              <ci>x</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
