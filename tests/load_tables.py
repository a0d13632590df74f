"""Tables of a bench file for loads other than on/off switches."""

FOUR_STATES = '[switches]\nstates = ["2+6j", "2-100j", "2-400j", "-1300j"]\n'
VARACTORS = """[varactors]
min_bias = "0.5 V"
max_bias = "8 V"
junction_capacitance = "1.2 pF"
junction_potential = "0.7 V"
grading = 1.3
series_resistance = "2 ohm"
package_inductance = "10.3 nH"
"""
