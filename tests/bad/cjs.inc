histories "good.csv"
states alive, dead
events 0, 1
transition survival { phi *; - * }
event detection { * p; * - }
