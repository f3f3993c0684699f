%{
ignored
%}
nruns = (150:50:400)';
times_of_interest_ms = round([nruns(2:end); ...
  -pi .* -2] ./ 3);
nonsinging_fraction = Inf, false_positive_cost = floor(7 / 2)
