"""What users declare: agents, goods and utility families, and the tables that hold their numbers."""
