#![no_main]

eddy_fuzz::target!(control);
