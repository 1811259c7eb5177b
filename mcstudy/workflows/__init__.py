"""Tasks that both make results and read them: completing a study, and solving for a parameter."""
