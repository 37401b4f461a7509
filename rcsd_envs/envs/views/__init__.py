"""What learners see. `Encoder` joins the kinds of observation."""
