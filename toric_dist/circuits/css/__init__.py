"""Any CSS code, from its checks and a schedule of CNOTs to a noisy memory."""
