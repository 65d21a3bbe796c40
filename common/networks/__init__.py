"""Any torch module as a classifier or a regressor, and the trainer that all networks share."""
