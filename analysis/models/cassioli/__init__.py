"""The tapped delay line of Cassioli, Win and Molisch."""
