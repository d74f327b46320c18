"""The only source of status and gap: repair an allocation, evaluate it, and bound the optimum."""
