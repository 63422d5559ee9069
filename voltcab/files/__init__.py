"""Reading and writing files and result folders safely."""
