"""What the named columns and arrays of a file mean. `interpretation` takes these steps:

1. `labels` reads each name, and `items` corrects that by the values and the neighbours.
2. `links` pairs the parts of complex values, and `search` picks those of the wanted S-parameters.
3. `layouts` arranges them as sweeps over an axis; `dimensions` does so for arrays.
4. `file_coordinates` lists where and when each was taken, and `resolving` applies the rules that all sources share.
5. `frequencies` brings the axis to hertz, and `delays` turns impulse responses into sweeps.
"""
