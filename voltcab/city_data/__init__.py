"""Readers for what cities publish: trips, zones, stations and prices."""
