"""The problem `trials`: given epochs, or stretches that are cut at annotations."""
