"""Reading runs from bags, tables, the other formats and the recorder's buffer."""
