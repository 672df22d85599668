"""Writers for run folders, reports and exports. They take plain values."""
