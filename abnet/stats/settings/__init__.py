"""The settings of the analyses. Declaring them loads no reader, formula or model."""
