"""The search for the schedule of CNOTs under which a CSS code fails least."""
