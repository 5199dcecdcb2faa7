"""Laws, tests of fit, spatial correlation and intervals. Nothing here knows of radio."""
