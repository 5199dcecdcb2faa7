"""The campaign file and the plan that follows from it."""
