"""Write run folders, reports and exports. The writers take plain values, and no models."""
