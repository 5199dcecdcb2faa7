"""The one reading of a recording, from which every analysis takes its noise floor, time origin and arrivals."""
