"""The model across sites: a joint normal distribution of shadowing, the logarithm of the decay time, and K in dB.

It is the large-scale part that the thesis (Moorfeld 2002, chapter 6) asks for. The form follows Cassioli, Win and
Molisch, whose gain and decay are log-normal across sites, and 3GPP TR 38.901, which correlates such parameters.

Read `fit`, which turns a study into a model file; then `generator`, which draws sites and hands each to the room
model. `indoor_office` holds TR 38.901's own values, for comparison.
"""
