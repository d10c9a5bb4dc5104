"""What any device needs, real or fake: compiling, timing, pricing and mitigation."""
