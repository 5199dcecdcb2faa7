from acquire.importing.reading import read_touchstone as read_touchstone
