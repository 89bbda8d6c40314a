for kept in 0, 30, 50, int(random.integers(1, 60)):
    mistakes = {
        "That is the cost at the mean inflow. Take the mean of the costs.": 0,
        "That is the driest February alone.": cost(100 - kept),
    }
    right = np.mean([cost(100 - kept - flow) for flow in FEBRUARY])
    hint = "Take each inflow of FEBRUARY in turn."
    lab.expect(f"the future cost with {kept} kept", future_cost(kept, cost), right, hint, mistakes)
best = min(cost(kept) + future_cost(kept, cost) for kept in range(61))
lab.expect("the least mean cost, which training found too", best, policy.bound / HOURS, "")
print(f"Not knowing costs {best - costs['foresight'].mean():.0f} an hour.")
print(f"Planning on the mean costs {costs['rolling'].mean() - best:.0f} more.")
