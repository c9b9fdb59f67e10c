<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="burst" name="burst">
    <annotation>
      <model xmlns="urn:epimodels:model:1">{
 "name": "burst",
 "time_unit": "dia",
 "infected": [
  "I",
  "V"
 ],
 "compartments": {
  "T": 1,
  "I": 0,
  "V": 0.01
 },
 "parameters": {
  "beta": 0.004,
  "delta": 0.05,
  "c": 0.1,
  "mu": 0.01,
  "cells": 1000
 },
 "flows": [
  {
   "to": "T",
   "rate": "mu"
  },
  {
   "from": "T",
   "rate": "mu*T"
  },
  {
   "from": {
    "T": 1,
    "V": 1
   },
   "to": "I",
   "rate": "beta*T*V"
  },
  {
   "from": "I",
   "to": {
    "V": 50
   },
   "rate": "delta*I"
  },
  {
   "from": "V",
   "rate": "c*V"
  }
 ],
 "populations": {
  "cells": {
   "members": [
    "T",
    "I"
   ],
   "size": "2*cells"
  }
 }
}</model>
    </annotation>
    <listOfCompartments>
      <compartment id="population" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="T" name="T" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="1.0" />
      <species id="I" name="I" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0.0" />
      <species id="V" name="V" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0.01" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" name="beta" value="0.004" constant="true" />
      <parameter id="delta" name="delta" value="0.05" constant="true" />
      <parameter id="c" name="c" value="0.1" constant="true" />
      <parameter id="mu" name="mu" value="0.01" constant="true" />
      <parameter id="cells" name="cells" value="1000.0" constant="true" />
    </listOfParameters>
    <listOfReactions>
      <reaction id="to_T" reversible="false">
        <listOfProducts>
          <speciesReference species="T" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>mu</ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="T_to_outside" reversible="false">
        <listOfReactants>
          <speciesReference species="T" stoichiometry="1" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>mu</ci>
              <ci>T</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="T_V_to_I" reversible="false">
        <listOfReactants>
          <speciesReference species="T" stoichiometry="1" constant="true" />
          <speciesReference species="V" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>beta</ci>
              <ci>T</ci>
              <ci>V</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="I_to_V" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="V" stoichiometry="50" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>delta</ci>
              <ci>I</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="V_to_outside" reversible="false">
        <listOfReactants>
          <speciesReference species="V" stoichiometry="1" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>c</ci>
              <ci>V</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
