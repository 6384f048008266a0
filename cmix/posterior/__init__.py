"""What a fit returns: draws, densities, clusters, diagnostics and storage."""
