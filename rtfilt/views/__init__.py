"""What a graph or a file looks like: analysis, pictures and exports."""
