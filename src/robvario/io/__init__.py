"""Files in and out. `formats` lists the file formats, and says how to add one."""
