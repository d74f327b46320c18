"""Changing a plan one step at a time, as someone does who points at her sheet. Every edit gives a new plan."""
