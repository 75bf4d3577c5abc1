"""The statistical model: lifetime families, life-stress relations, parameters, the life distribution and simulation."""
