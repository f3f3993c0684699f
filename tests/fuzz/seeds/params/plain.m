song_crop_region = [100 700]; % ms
times_of_interest_ms = [550 660] - song_crop_region(1);
freq_range = [1e3, 8000];
fft_size = 2^8; use_pattern_net = false
data_file = 'bird''s song.mat';
