"""How a run is judged: by V (`value/`) and by the `checks/`, with each failure's cause in words (`explain/`)."""
