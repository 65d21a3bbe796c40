"""Loaders answer one question: what are the examples?"""
