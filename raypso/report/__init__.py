"""Tables, plots and exports of what a database holds."""
