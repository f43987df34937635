"""Theory for the process that is simulated: lasting partnerships, activity, and stage laws."""
