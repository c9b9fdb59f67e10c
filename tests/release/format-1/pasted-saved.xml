<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="pasted" name="pasted">
    <annotation>
      <model xmlns="urn:epimodels:model:1">{
 "name": "pasted",
 "compartments": {
  "x": 0.5,
  "y": 0
 },
 "parameters": {
  "times": "1.2e-3",
  "letter_x": "1.2e-3",
  "raised": "1.2e-3",
  "latex": "1.2*10^(-3)",
  "comma": 0.3,
  "percent": "0.30",
  "spaced": 1600,
  "millions": 1600000,
  "continental": 1234.5,
  "difference": "2*10 - 3",
  "product": "0.5*0.3",
  "power": "2*10^3",
  "two_arguments": "max(0, 1 - comma)",
  "raised_point": 1.5,
  "lifetime": "1/(75*365)",
  "minus": "1e-3",
  "hyphen": "10 - 3",
  "scaled_hyphen": "1.2*10 - 3",
  "dash": "5 - 7",
  "lost_power": "2.5e5",
  "thousand": 1600,
  "three_arguments": "max(0, 3, 0.1)",
  "brackets": "(2*(3 + (4 - 1)))/2^2*comma^2",
  "\u03c3\u00b2": 7,
  "\u03c3": 2,
  "declared_square": "\u03c3\u00b2",
  "\u03bc_h": 0.25,
  "micro": "2*\u03bc_h",
  "lambda": 0.1,
  "f_exp": "exp(0.5)",
  "f_log": "log(0.5)",
  "f_ln": "log(0.5)",
  "f_sqrt": "sqrt(0.5)",
  "f_sin": "sin(0.5)",
  "f_cos": "cos(0.5)",
  "f_tan": "tan(0.5)",
  "f_asin": "asin(0.5)",
  "f_acos": "acos(0.5)",
  "f_atan": "atan(0.5)",
  "f_tanh": "tanh(0.5)",
  "f_abs": "abs(-0.5)",
  "f_floor": "floor(2.5)",
  "f_min": "min(3, 2, 4)",
  "f_max": "max(3, 2, 4)",
  "f_pi": "pi",
  "f_ifelse": "ifelse(1 &lt; 2, 1, 0) + ifelse(2 &lt;= 2, 2, 0) + ifelse(2 &gt; 2, 4, 0) + ifelse(2 &gt;= 2, 8, 0)"
 },
 "equations": {
  "x": "-lambda*x",
  "y": "step(30) + pulse(1, 3) + pulse(2, 3, 10) + time()/100"
 },
 "claims": [
  {
   "id": "comma-in-a-call",
   "quantity": "at(x, 1.5)",
   "stated": "0,430"
  }
 ]
}</model>
    </annotation>
    <listOfCompartments>
      <compartment id="population" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="x" name="x" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0.5" />
      <species id="y" name="y" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0.0" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="times" name="times" value="0.0012" constant="true" />
      <parameter id="letter_x" name="letter_x" value="0.0012" constant="true" />
      <parameter id="raised" name="raised" value="0.0012" constant="true" />
      <parameter id="latex" name="latex" value="0.0012" constant="true" />
      <parameter id="comma" name="comma" value="0.3" constant="true" />
      <parameter id="percent" name="percent" value="0.3" constant="true" />
      <parameter id="spaced" name="spaced" value="1600.0" constant="true" />
      <parameter id="millions" name="millions" value="1600000.0" constant="true" />
      <parameter id="continental" name="continental" value="1234.5" constant="true" />
      <parameter id="difference" name="difference" value="17.0" constant="true" />
      <parameter id="product" name="product" value="0.15" constant="true" />
      <parameter id="power" name="power" value="2000.0" constant="true" />
      <parameter id="two_arguments" name="two_arguments" value="0.7" constant="true" />
      <parameter id="raised_point" name="raised_point" value="1.5" constant="true" />
      <parameter id="lifetime" name="lifetime" value="3.6529680365296805e-05" constant="true" />
      <parameter id="minus" name="minus" value="0.001" constant="true" />
      <parameter id="hyphen" name="hyphen" value="7.0" constant="true" />
      <parameter id="scaled_hyphen" name="scaled_hyphen" value="9.0" constant="true" />
      <parameter id="dash" name="dash" value="-2.0" constant="true" />
      <parameter id="lost_power" name="lost_power" value="250000.0" constant="true" />
      <parameter id="thousand" name="thousand" value="1600.0" constant="true" />
      <parameter id="three_arguments" name="three_arguments" value="3.0" constant="true" />
      <parameter id="brackets" name="brackets" value="0.27" constant="true" />
      <parameter id="sigma2" name="σ²" value="7.0" constant="true" />
      <parameter id="sigma" name="σ" value="2.0" constant="true" />
      <parameter id="declared_square" name="declared_square" value="7.0" constant="true" />
      <parameter id="mu_h" name="μ_h" value="0.25" constant="true" />
      <parameter id="micro" name="micro" value="0.5" constant="true" />
      <parameter id="lambda" name="lambda" value="0.1" constant="true" />
      <parameter id="f_exp" name="f_exp" value="1.6487212707001282" constant="true" />
      <parameter id="f_log" name="f_log" value="-0.6931471805599453" constant="true" />
      <parameter id="f_ln" name="f_ln" value="-0.6931471805599453" constant="true" />
      <parameter id="f_sqrt" name="f_sqrt" value="0.7071067811865476" constant="true" />
      <parameter id="f_sin" name="f_sin" value="0.479425538604203" constant="true" />
      <parameter id="f_cos" name="f_cos" value="0.8775825618903728" constant="true" />
      <parameter id="f_tan" name="f_tan" value="0.5463024898437905" constant="true" />
      <parameter id="f_asin" name="f_asin" value="0.5235987755982989" constant="true" />
      <parameter id="f_acos" name="f_acos" value="1.0471975511965979" constant="true" />
      <parameter id="f_atan" name="f_atan" value="0.4636476090008061" constant="true" />
      <parameter id="f_tanh" name="f_tanh" value="0.46211715726000974" constant="true" />
      <parameter id="f_abs" name="f_abs" value="0.5" constant="true" />
      <parameter id="f_floor" name="f_floor" value="2.0" constant="true" />
      <parameter id="f_min" name="f_min" value="2.0" constant="true" />
      <parameter id="f_max" name="f_max" value="4.0" constant="true" />
      <parameter id="f_pi" name="f_pi" value="3.141592653589793" constant="true" />
      <parameter id="f_ifelse" name="f_ifelse" value="11.0" constant="true" />
      <parameter id="pulses_begun" constant="false" />
      <parameter id="pulses_ended" constant="false" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="two_arguments">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <max />
            <cn>0</cn>
            <apply>
              <minus />
              <cn>1</cn>
              <ci>comma</ci>
            </apply>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="brackets">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide />
            <apply>
              <times />
              <apply>
                <times />
                <cn>2</cn>
                <apply>
                  <plus />
                  <cn>3</cn>
                  <apply>
                    <minus />
                    <cn>4</cn>
                    <cn>1</cn>
                  </apply>
                </apply>
              </apply>
              <apply>
                <power />
                <ci>comma</ci>
                <cn>2</cn>
              </apply>
            </apply>
            <apply>
              <power />
              <cn>2</cn>
              <cn>2</cn>
            </apply>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="declared_square">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>sigma2</ci>
        </math>
      </initialAssignment>
      <initialAssignment symbol="micro">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <cn>2</cn>
            <ci>mu_h</ci>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="pulses_begun">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <max />
            <cn>0</cn>
            <apply>
              <minus />
              <apply>
                <floor />
                <apply>
                  <divide />
                  <cn>2</cn>
                  <cn>10</cn>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="pulses_ended">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <max />
            <cn>0</cn>
            <apply>
              <minus />
              <apply>
                <floor />
                <apply>
                  <divide />
                  <cn>3</cn>
                  <cn>10</cn>
                </apply>
              </apply>
            </apply>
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
              <ci>lambda</ci>
              <ci>x</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="y">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <piecewise>
              <piece>
                <cn>1</cn>
                <apply>
                  <geq />
                  <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                  <cn>30</cn>
                </apply>
              </piece>
              <otherwise>
                <cn>0</cn>
              </otherwise>
            </piecewise>
            <piecewise>
              <piece>
                <piecewise>
                  <piece>
                    <cn>1</cn>
                    <apply>
                      <lt />
                      <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                      <cn>3</cn>
                    </apply>
                  </piece>
                  <otherwise>
                    <cn>0</cn>
                  </otherwise>
                </piecewise>
                <apply>
                  <geq />
                  <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                  <cn>1</cn>
                </apply>
              </piece>
              <otherwise>
                <cn>0</cn>
              </otherwise>
            </piecewise>
            <piecewise>
              <piece>
                <cn>1</cn>
                <apply>
                  <gt />
                  <ci>pulses_begun</ci>
                  <ci>pulses_ended</ci>
                </apply>
              </piece>
              <otherwise>
                <cn>0</cn>
              </otherwise>
            </piecewise>
            <apply>
              <divide />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn>100</cn>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
    <listOfEvents>
      <event id="count" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <apply>
                <plus />
                <cn>2</cn>
                <apply>
                  <times />
                  <ci>pulses_begun</ci>
                  <cn>10</cn>
                </apply>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="pulses_begun">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>pulses_begun</ci>
                <cn>1</cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="count_2" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <apply>
                <plus />
                <cn>3</cn>
                <apply>
                  <times />
                  <ci>pulses_ended</ci>
                  <cn>10</cn>
                </apply>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="pulses_ended">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>pulses_ended</ci>
                <cn>1</cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="stop" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn>30</cn>
            </apply>
          </math>
        </trigger>
      </event>
      <event id="stop_2" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn>1</cn>
            </apply>
          </math>
        </trigger>
      </event>
      <event id="stop_3" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn>3</cn>
            </apply>
          </math>
        </trigger>
      </event>
    </listOfEvents>
  </model>
</sbml>
