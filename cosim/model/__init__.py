"""All that the author of a plug-in reads: components and controllers, what they are given, and
what they hand back. It states interfaces, and the rooms below it fulfil them.
"""
