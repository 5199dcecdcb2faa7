"""The reports and the live page.

`findings` runs the analyses, `sections/` and `study/` turn their results into figures (`panel`) and `tables`, and
`html` sets those as one page, or as files for a paper. `contents` says which sections a recording's report has.
"""

from sounder_moved import forwarding

__getattr__ = forwarding(__name__, "analysis.report.contents", "analysis.report.panel")
