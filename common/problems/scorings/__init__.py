"""Scorings answer one question: what is predicted, and what is it worth?"""
