# PPO's hyperparameters for RL Baselines3 Zoo. The model that it saves is an agent as it is:
#
#   pip install -c constraints.txt -e . rl_zoo3
#   python -m rl_zoo3.train --algo ppo --env BookAhead/Grid-v1 --gym-packages bookahead_gym \
#       --conf-file examples/zoo_ppo.yml --seed 1000000 --num-threads 1
#   bookahead benchmark --scenario grid --agent suggested --versus suggested \
#       --agent logs/ppo/BookAhead-Grid-v1_1/BookAhead-Grid-v1.zip
#
# The other tasks have the same settings, which were not tuned for them.

BookAhead/Grid-v1: &task
  policy: MlpPolicy
  n_timesteps: 300000
  normalize:  # the observations are scaled already
    norm_obs: false
    norm_reward: true
  n_envs: 64
  n_steps: 36
  batch_size: 288
  n_epochs: 4
  gamma: 0.95
  gae_lambda: 0.8
  learning_rate: 0.001
  policy_kwargs:
    log_std_init: -0.7

BookAhead/Manhattan-v1: *task
BookAhead/ManhattanFares-v1: *task
BookAhead/ManhattanWaiting-v1: *task
BookAhead/ChicagoDays-v1: *task
BookAhead/ChicagoFleet-v1: *task
